"""The work behind each command. This is the only place where the stages are joined together.

The stages are reading, segmenting, recovering the gradient and reporting. There is a module for
each command, and `stack` holds the work on one stack.
"""
