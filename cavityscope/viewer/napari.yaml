name: cavityscope
display_name: cavityscope
