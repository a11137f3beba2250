"""The dashboard: settings → worker thread → latest snapshot → views updated in place."""
