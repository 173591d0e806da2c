"""Problems with fees, cardinality or other integer variables."""
