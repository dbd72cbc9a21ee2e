"""The models of Jersakova et al., Altmejd et al. and McGough et al., and what only they share."""
