"""Tables in NumPy's files, HDF5 and workbooks."""
