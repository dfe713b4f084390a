"""Solutions, their files and their pictures."""
