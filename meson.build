project(
  'gst-plugin-strata',
  version: run_command('sed', '-n', 's/^version = "\\(.*\\)"/\\1/p', 'Cargo.toml', check: true).stdout().strip(),
  license: 'MPL-2.0',
  meson_version: '>= 1.0',
  # Distributions' GStreamer doesn't look under /usr/local.
  default_options: ['buildtype=release', 'prefix=/usr'],
)

# Cargo does the linking, so Meson needs no compiler: it only checks for the libraries.
gstreamer = dependency('gstreamer-1.0', version: '>= 1.22', method: 'pkg-config')
foreach name : ['gstreamer-video-1.0', 'gstreamer-rtp-1.0']
  dependency(name, version: '>= 1.22', method: 'pkg-config')
endforeach

plugin = custom_target(
  'plugin',
  output: 'libgststrata.so',
  depfile: 'libgststrata.d',
  depend_files: ['Cargo.toml', 'Cargo.lock'],
  command: [
    find_program('scripts/meson-build.sh'),
    get_option('buildtype') == 'debug' ? 'debug' : 'release',
    '@OUTPUT@',
    '@DEPFILE@',
  ],
  build_by_default: true,
  console: true,
)

# Meson hides what an install script prints, so the summary says where the files will go.
system_folder = gstreamer.get_variable('pluginsdir')
if get_option('prefix') == '/usr'
  plugin_folder = system_folder
  data_folder = gstreamer.get_variable('datadir') / 'gstreamer-1.0'
  places = {'As root': [plugin_folder, data_folder], 'As anyone else': '~/.local/share/gstreamer-1.0'}
  summary(places, section: 'Installs to')
else
  plugin_folder = get_option('prefix') / get_option('libdir') / 'gstreamer-1.0'
  data_folder = get_option('prefix') / get_option('datadir') / 'gstreamer-1.0'
  places = {
    'GST_PLUGIN_PATH': plugin_folder,
    'GST_PRESET_PATH': data_folder / 'presets',
    'GST_ENCODING_TARGET_PATH': data_folder / 'encoding-profiles',
  }
  summary(places, section: 'Installs to these folders. Put each in its variable')
endif
meson.add_install_script('scripts/meson-install.sh', plugin, plugin_folder, data_folder, system_folder)
