/* For a further Naik term these make and free a copy of the links. */
imp_ferm_links_t *get_fm_links(fermion_links_t *fl, int i_naik);
void destroy_fn_links(imp_ferm_links_t *fn);
