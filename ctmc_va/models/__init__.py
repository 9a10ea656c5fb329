"""How the market moves. Nothing here knows a contract or an engine."""
