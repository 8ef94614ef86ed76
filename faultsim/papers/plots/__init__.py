"""The kinds of plot that set a paper's values beside ours."""
