"""A Python function written with numpy, turned into a formula, so that no code need go to a server.

The function is called once with stand-ins for its arguments. Through numpy's dispatch protocols they record what is
done to them, in a graph that is then written as a formula and compared with the function on real numbers.
"""
