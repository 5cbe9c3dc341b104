name: cavityscope
display_name: cavityscope
contributions:
  commands:
    - id: cavityscope.read
      title: Open a stack with its scale and times
      python_name: cavityscope.viewer.reader:napari_get_reader
    - id: cavityscope.widget
      title: Measure cavities
      python_name: cavityscope.viewer.widget:CavityWidget
  readers:
    - command: cavityscope.read
      accepts_directories: true
      filename_patterns: [
        "*.tif", "*.tiff", "*.btf", "*.tf2", "*.tf8", "*.lsm", "*.stk", "*.png", "*.bmp",
        "*.jpg", "*.jpeg", "*.gif", "*.pgm", "*.ppm", "*.webp", "*.avi", "*.mp4", "*.mov",
        "*.m4v", "*.mkv", "*.webm", "*.wmv", "*.mpg", "*.mpeg", "*.cine", "*.mraw",
        "*.cih", "*.cihx", "*.nd2", "*.czi", "*.lif", "*.h5", "*.hdf5", "*.hdf", "*.he5",
        "*.mat", "*.npy", "*.npz", "*.zarr",
        "*.dng", "*.pnm"
      ]
  widgets:
    - command: cavityscope.widget
      display_name: Measure cavities
