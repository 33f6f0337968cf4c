"""Problems 2, 4 and 6: the Stackelberg game between the regulator and the companies, solved by backward induction."""
