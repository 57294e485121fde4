"""The rules of a works as tables, with what can be worked out from each table alone."""
