"""Tables, queries and the artifact format."""
