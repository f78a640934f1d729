"""The generators that work at stations only: Richardson, Durban and Glasbey, Baigorria."""
