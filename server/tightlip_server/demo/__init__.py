"""The demo: public data, and three analysts who query it through the SDK."""
