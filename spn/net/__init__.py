"""The flat net and the questions asked of it: frozen data, with source positions."""
