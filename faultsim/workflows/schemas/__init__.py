"""JSON Schemas of the YAML formats, for editors."""
