"""The server that shows sessions in a web browser, and its pages."""
