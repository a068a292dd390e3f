"""Tables, figures and the HTML page, from plain result objects. Knows no model."""
