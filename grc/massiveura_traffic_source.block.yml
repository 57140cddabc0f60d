id: massiveura_traffic_source
label: URA Traffic Source
category: '[Massive URA]/3 Simulation'
flags: [python]

parameters:
  - id: scheme
    label: Scheme
    dtype: raw
    default: scheme
    hide: part
  - id: scheme_kind
    dtype: ${ __import__('massiveura').air.kinds.grc_dtype(scheme, 'ANY') }
    hide: all
  - id: users
    label: Users
    dtype: real
    default: '50'
  - id: load
    label: Load
    dtype: enum
    default: fixed
    options: [fixed, poisson]
    option_labels: [Fixed, Poisson]
  - id: frames
    label: Frames
    dtype: int
    default: '0'
  - id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
  - id: text
    label: Payloads
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Random bits, Text]
    hide: ${ 'part' if hasattr(scheme, 'slots') else 'all' }

inputs:
  - domain: message
    id: next

outputs:
  - domain: message
    id: frames

asserts:
  - ${ users >= 0 }
  - ${ load == 'poisson' or users == int(users) }
  - ${ frames >= 0 }
  - ${ seed >= 0 }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
  make: |-
    massiveura.traffic_source(
        scheme=${scheme},
        users=${users},
        load='${load}',
        frames=${frames},
        seed=${seed},
        text=${text},
    )
  # The names are quoted because GRC would rewrite a keyword that is also a variable's name.
  callbacks:
    - 'update(**{"users": ${users}})'

documentation: |-
  Draws random payloads, or random active users for a scheme of pilots, one frame on each request.

  Users: active users a frame, or their mean for the Poisson load.
  Frames: how many to send before the flowgraph ends; 0 never ends.
  Payloads: Text is a random device's number and the frame's, as "dev042 #0017".

  next: any message requests a frame. Connect the mapper's "ready" port here, and the source runs exactly as fast as the flowgraph. A Message Strobe gives a fixed pace.
  frames: one frame PDU for each request.

file_format: 1
