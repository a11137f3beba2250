"""From a file to a tumour on a domain: formats, what values mean, selection and placing."""
