"""This package has a module for each format or kind of object that holds a graph. `detect` picks one."""
