"""Any agent and its wrappers, behind one interface. Start with `wrapped.py`."""
