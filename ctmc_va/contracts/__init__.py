"""What is paid, and who may choose what. Nothing here knows a model or an engine."""
