"""One module for each command, holding a function of the module's name.

The function's docstring is the command's help, and the module's `EXAMPLES` are listed below it.
A parameter that is a dataclass stands for the options that are its fields.
`ratelaw --help` imports all of these modules, so they import anything heavy inside the function.
"""
