"""Reading what people type and spreadsheets save."""
