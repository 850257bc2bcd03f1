"""The words that the rest of the project uses: settings, channels, topology and calendar."""
