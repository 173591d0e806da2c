"""Hinge measures in the objective, solved on the few scenarios that are near the threshold.

In order of reading:

- ``solve``: the loop over screens.
- ``screened_master``: the master with the scenarios of one screen, in dense matrices.
- ``hinges``: the sum of hinges that those scenarios become.
- ``newton``: Newton steps on the smoothed hinges, which come near the optimum.
- ``working_set``, with ``interior``: the exact optimum, from the hinges nearest their kinks.
"""
