from feeder_pipeline.cli import main

main()
