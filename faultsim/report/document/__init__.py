"""Text, tables and pictures, written once and set as HTML, Markdown or LaTeX."""
