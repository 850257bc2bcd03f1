"""What each command does. `cli.py` imports these only when called, so that --help is instant."""
