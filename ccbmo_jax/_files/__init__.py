"""Reading bilevel models from the field's files."""
