executable('tape', 'tape.c', dependencies: libpicket_dep)
