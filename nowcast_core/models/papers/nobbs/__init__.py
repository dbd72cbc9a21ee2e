"""McGough et al., "Nowcasting by Bayesian Smoothing"."""
