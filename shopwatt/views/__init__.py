"""What the page, the API and the metrics show. All of it is read off one `Situation`."""
