id: massiveura_radio_receiver
label: URA Radio Receiver
category: '[Massive URA]/1 Radio'
flags: [python]

parameters:
  - id: scheme
    label: Scheme
    dtype: raw
    default: scheme
    hide: part
  - id: scheme_kind
    label: Scheme
    dtype: ${ __import__('massiveura').air.kinds.grc_dtype(scheme, 'MESSAGES', 'for pilots, use Frame Sync') }
    hide: all
  - id: name
    label: Name
    dtype: string
    default: ''
    hide: ${ 'none' if name else 'part' }
  - id: antennas
    label: Antennas
    dtype: int
    default: '8'
  - id: sample_rate
    label: Sample Rate
    dtype: real
    default: samp_rate
  - id: samples_per_symbol
    label: Samples/Symbol
    dtype: real
    default: '8'
  - id: rolloff
    label: Roll-off
    dtype: real
    default: '0.35'
    hide: part
  - id: beacon
    label: Beacon
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if beacon else 'all' if getattr(scheme, 'has_packets', False) else 'part' }
  - id: frequency_offset
    label: Frequency Offset (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if frequency_offset else 'part' }
  - id: timing
    label: Frame Timing
    dtype: enum
    default: acquire
    options: [acquire, grid, aligned]
    option_labels: [Acquire, Shared grid, Aligned]
    hide: ${ 'all' if timing == 'acquire' and getattr(scheme, 'has_packets', False) else 'none' }
  - id: max_carrier_offset
    label: Max Carrier Offset
    dtype: raw
    default: None
    hide: ${ 'all' if timing == 'aligned' else 'part' }
  - id: condition
    label: Condition Antennas
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
  - id: live
    label: Live Source
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
  - id: max_backlog
    label: Max Backlog
    dtype: int
    default: '32'
    hide: ${ 'part' if live else 'all' }
  - id: sites
    label: Sites
    dtype: raw
    default: None
    hide: ${ 'part' if sites is None else 'none' }
  - id: separate_streams
    label: Input
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: [One vector stream, Separate streams]
    hide: part
  - id: receiver
    label: Receiver
    category: Decoder
    dtype: enum
    default: auto
    options: [auto, coherent, list, threshold]
    option_labels: [Auto, Coherent, List, Threshold (the paper)]
    hide: ${ 'all' if getattr(scheme, 'has_packets', False) else 'part' if receiver == 'auto' else 'none' }
  - id: noise_variance
    label: Noise Variance
    category: Decoder
    dtype: raw
    default: None
    hide: ${ 'all' if getattr(scheme, 'has_packets', False) else 'part' if noise_variance is None else 'none' }
  - id: user_power
    label: User Power
    category: Decoder
    dtype: raw
    default: None
    hide: ${ 'all' if getattr(scheme, 'has_packets', False) else 'part' if user_power is None else 'none' }
  - id: max_paths
    label: Max Paths
    category: Decoder
    dtype: raw
    default: None
    hide: ${ 'part' if max_paths is None else 'none' }
  - id: backend
    label: Back End
    category: Decoder
    dtype: enum
    default: auto
    options: [auto, native, numpy]
    option_labels: [Auto, C++, NumPy]
    hide: part
  - id: threads
    label: Threads
    category: Decoder
    dtype: raw
    default: None
    hide: ${ 'part' if threads is None else 'none' }

inputs:
  - label: in
    domain: stream
    dtype: complex
    vlen: ${ 1 if separate_streams else antennas }
    multiplicity: ${ antennas if separate_streams else 1 }

outputs:
  - domain: message
    id: payloads
    optional: true
  - domain: message
    id: frames
    optional: true
  - domain: message
    id: status
    optional: true
  - domain: message
    id: monitor
    optional: true

asserts:
  - ${ sample_rate > 0 }
  - ${ samples_per_symbol == 1 or 2 <= samples_per_symbol <= 1024 }
  - ${ 0 < rolloff <= 1 }
  - ${ antennas >= 1 }
  - ${ sites is None or (sites >= 1 and antennas % sites == 0 if isinstance(sites, int) else len(sites) == antennas) }
  - ${ max_carrier_offset is None or 0 <= max_carrier_offset <= 0.25 }
  - ${ abs(frequency_offset) <= sample_rate / 2 }
  - ${ max_backlog >= 1 }
  - ${ noise_variance is None or noise_variance > 0 }
  - ${ user_power is None or user_power > 0 }
  - ${ max_paths is None or (isinstance(max_paths, int) and max_paths >= 1) }
  - ${ threads is None or (isinstance(threads, int) and threads >= 1) }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
  make: |-
    massiveura.radio_receiver(
        scheme=${scheme},
        antennas=${antennas},
        sample_rate=${sample_rate},
        samples_per_symbol=${samples_per_symbol},
        rolloff=${rolloff},
        beacon=${beacon},
        timing='${timing}',
        max_carrier_offset=${max_carrier_offset},
        condition=${condition},
        live=${live},
        max_backlog=${max_backlog},
        separate_streams=${separate_streams},
        frequency_offset=${frequency_offset},
        name=${name},
        receiver='${receiver}',
        noise_variance=${noise_variance},
        user_power=${user_power},
        max_paths=${max_paths},
        backend='${backend}',
        threads=${threads},
        sites=${sites},
    )
  callbacks:
    - 'update(**{''noise_variance'': ${noise_variance}})'
    - 'update(**{''user_power'': ${user_power}})'
    - 'update(**{''max_paths'': ${max_paths}})'

documentation: |-
  Filters, synchronises and decodes the streams of an antenna array. They may start anywhere, drift, pause, lose samples and sit off frequency. A scheme with a preamble is received as packets. If it hears a signal and no messages, it logs the likely cause.

  Name: the "receiver" in its PDUs. If it is empty, that is this computer's name.
  Sites: which antennas stand together, if not all do: a number of equal groups of neighbouring inputs, or a label for each, such as [0, 0, 1, 1]. Each PDU then has "site_power".
  Beacon: also search for the transmitter's beacon.
  Frequency Offset: where the signal lies in the stream, above its centre.
  Frame Timing: Acquire finds frames in the signal and tracks their drift. Shared grid expects frame n at n frame periods by "rx_time", and numbers it so. Aligned takes frames from the first sample on, and estimates nothing.
  Max Carrier Offset: how far to search, as a share of the symbol rate. None is 0.25 for packets, and 0.1 for frames.
  Condition Antennas: remove DC and tones, equalise the noise levels, leave dead antennas out, and null interferers.
  Live Source: never hold the source back. Hard frames are cut short to keep up, which costs their weakest users. Past Max Backlog waiting frames, whole frames are dropped and counted. Use it for a radio, and not for a file. Messages then get this computer's date as "datetime", if the radio tells none.
  The Decoder tab is that of the URA Receiver. None estimates a value, or takes the default. Packets do not use Receiver, Noise Variance or User Power.

  in: the antennas' samples. "rx_time" tags on the first input give the time, and show lost samples. "rx_rate" tags give the rate that the radio really has.
  payloads: one PDU a payload, with the keys "frame", "time", "receiver", "snr_db", "level_db", "confidence", "power", "channel", "carrier_offset" and "delay".
  frames: one frame PDU a frame, also for empty and lost frames; or one a packet.
  status: one PDU for each report or hint: its "kind", the totals, and its text.
  monitor: for the URA Console.

file_format: 1
