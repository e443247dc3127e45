"""Plans the integrations, lays them out as tables, and runs the native engine on them."""
