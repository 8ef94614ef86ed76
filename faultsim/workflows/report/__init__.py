"""`report`: a run as a page, as tables for a paper, or as data."""
