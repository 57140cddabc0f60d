id: massiveura_transmitter
label: URA Transmitter
category: '[Massive URA]/3 Simulation'
flags: [python]

parameters:
  - id: scheme
    label: Scheme
    dtype: raw
    default: scheme
    hide: part
  - id: scheme_kind
    dtype: ${ __import__('massiveura').air.kinds.grc_dtype(scheme, 'MESSAGES') }
    hide: all
  - id: max_users
    label: Max Users
    dtype: int
    default: '1'
  - id: separate_streams
    label: Output
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [One vector stream, Separate streams]
    hide: part
  - id: amplitude
    label: Amplitude
    dtype: real
    default: '1.0'
  - id: max_queue
    label: Max Queue
    dtype: int
    default: '65536'
    hide: part
  - id: linger
    label: Linger (s)
    dtype: real
    default: '0.05'
    hide: part

inputs:
  - domain: message
    id: payloads

outputs:
  - label: out
    domain: stream
    dtype: complex
    vlen: ${ 1 if separate_streams else max_users }
    multiplicity: ${ max_users if separate_streams else 1 }
  - domain: message
    id: sent
    optional: true
  - domain: message
    id: ready
    optional: true

asserts:
  - ${ max_users >= 1 }
  - ${ max_queue >= max_users }
  - ${ 0 <= linger <= 60 }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
  make: |-
    massiveura.transmitter(
        scheme=${scheme},
        max_users=${max_users},
        separate_streams=${separate_streams},
        amplitude=${amplitude},
        max_queue=${max_queue},
        linger=${linger},
    )
  # The names are quoted because GRC would rewrite a keyword that is also a variable's name.
  callbacks:
    - 'update(**{"amplitude": ${amplitude}})'

documentation: |-
  Turns payload PDUs into symbols, one sample a symbol. With one user the output is a plain complex stream. It suits the URA Receiver; a radio, or the URA Radio Receiver's defaults, need the URA Burst Transmitter.

  Max Users: the most payloads a frame. Each has its own lane, or its own stream.
  Amplitude: the root mean square of a user's symbols.
  Max Queue: how many may wait. Further ones are logged, counted and skipped.
  Linger: how long a frame that is not full waits for more.

  payloads: PDUs of exactly scheme.payload_bytes bytes, or frame PDUs. Any other is logged, counted and skipped.
  out: the symbols. A "frame" tag marks each frame's start.
  sent: a frame PDU for each frame, for the error counter.
  ready: a message whenever the queue is empty, for the traffic source.

file_format: 1
