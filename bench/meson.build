benchmark('access_check', executable('access_check', 'access_check.c', dependencies: libpicket_dep))
