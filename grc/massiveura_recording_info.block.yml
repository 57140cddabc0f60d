id: massiveura_recording_info
label: URA Recording Info
category: '[Massive URA]/1 Radio'
flags: [show_id, python]

parameters:
  - id: path
    label: File
    dtype: file_open
  - id: scheme
    label: Scheme
    dtype: raw
    default: None
    hide: part
  - id: antennas
    label: Antennas
    dtype: int
    default: '0'
    hide: part
  - id: sample_rate
    label: Sample Rate
    dtype: real
    default: '0'
    hide: part
  - id: samples_per_symbol
    label: Samples/Symbol
    dtype: real
    default: '0'
    hide: part
  - id: datatype
    label: Sample Type
    dtype: string
    default: ''
    hide: part

# The file need not exist while the flowgraph is edited.
value: ${ RecordingInfo() }

asserts:
  - ${ len(path) > 0 }
  - ${ min(antennas, sample_rate, samples_per_symbol) >= 0 }

templates:
  imports: from massiveura.recordings import RecordingInfo
  var_make: self.${id} = ${id} = RecordingInfo.of(${path}, ${scheme}, ${antennas}, ${sample_rate}, ${samples_per_symbol}, ${datatype})

documentation: |-
  A variable that holds what a recording says about itself, read when the flowgraph starts. Other blocks can use its scheme, antennas, sample_rate, samples_per_symbol, rolloff, beacon and frequency_offset, as in recorded.antennas. For a recording of pilots, scheme is their codebook; give one as Scheme, so that the editor knows the kind.

  Scheme, Antennas, Sample Rate, Samples/Symbol, Sample Type: each overrules the recording, unless it is None, 0 or empty.

  Where neither says, the scheme is testbed, at 200e3 samples a second and 8 a symbol. The editor shows those values, and 8 antennas, whatever the file holds.

file_format: 1
