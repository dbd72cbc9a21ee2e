"""Altmejd et al., "Nowcasting COVID-19 statistics reported with delay": the removal method."""
