"""`guidance report`: the account of a survey, as one HTML file."""
