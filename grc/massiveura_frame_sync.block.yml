id: massiveura_frame_sync
label: URA Frame Sync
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
    dtype: ${ __import__('massiveura').air.kinds.grc_dtype(scheme, 'SLOTS') }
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
    hide: ${ 'none' if beacon else 'part' if hasattr(scheme, 'slots') else 'all' }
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
  - id: threads
    label: Threads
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
  - label: out
    domain: stream
    dtype: complex
    vlen: ${ antennas }
  - domain: message
    id: status
    optional: true
  - domain: message
    id: monitor
    optional: true
  - domain: message
    id: active
    optional: true
    hide: ${ hasattr(scheme, 'slots') }

asserts:
  - ${ sample_rate > 0 }
  - ${ samples_per_symbol == 1 or 2 <= samples_per_symbol <= 1024 }
  - ${ 0 < rolloff <= 1 }
  - ${ antennas >= 1 }
  - ${ sites is None or (sites >= 1 and antennas % sites == 0 if isinstance(sites, int) else len(sites) == antennas) }
  - ${ max_carrier_offset is None or 0 <= max_carrier_offset <= 0.25 }
  - ${ abs(frequency_offset) <= sample_rate / 2 }
  - ${ max_backlog >= 1 }
  - ${ hasattr(scheme, 'slots') or not beacon }
  - ${ threads is None or (isinstance(threads, int) and threads >= 1) }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
  make: |-
    massiveura.frame_sync(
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
        threads=${threads},
        sites=${sites},
    )

documentation: |-
  Turns a radio's samples into aligned, conditioned symbols, for a scheme of frames or for pilots. Behind it, the covariance accumulator, the MMV-AMP detector, the URA Receiver or a block of your own work as they do in simulation.

  The parameters are those of the URA Radio Receiver.
  Live Source: never hold the source back. If this block or those behind it are too slow, whole frames are dropped and counted. Use it for a radio, and not for a file.

  in: the antennas' samples. "rx_time" tags on the first input give the time, and show lost samples.
  out: one vector of antennas a symbol. Each frame, or slot of pilots, begins with the tags "frame", "sample", "time", "receiver", "carrier_offset" and "drift_ppm". Frames before the first lock, and lost ones, are left out.
  status: one PDU for each report or hint: its "kind", the totals, and its text.
  monitor: for the URA Console.
  active: for pilots, one frame PDU a slot with the active ids, their "powers", and with Sites their "site_powers". The blocks behind take all antennas for one array.

file_format: 1
