"""The backward recursion, its refinement, and the engines that supply its steps."""
