"""What headings, tags and status cells mean."""
