"""The analyst's SDK for Tightlip."""
