id: massiveura_rayleigh_channel
label: URA Rayleigh Channel
category: '[Massive URA]/3 Simulation'
flags: [python]

parameters:
  - id: scheme
    label: Scheme
    dtype: raw
    default: scheme
    hide: part
  - id: scheme_kind
    dtype: ${ __import__('massiveura').air.kinds.grc_dtype(scheme, 'SLOTS', 'use the Radio Channel') }
    hide: all
  - id: max_users
    label: Max Users
    dtype: int
    default: '50'
  - id: antennas
    label: Antennas
    dtype: int
    default: '64'
  - id: gains
    label: Gains
    dtype: raw
    default: '1.0'
  - id: noise_from
    label: Noise Given As
    dtype: enum
    default: variance
    options: [variance, ebn0]
    option_labels: [Variance, Eb/N0]
    hide: ${ 'part' if hasattr(scheme, 'slots') or noise_from == 'ebn0' else 'all' }
  - id: noise_variance
    label: Noise Variance
    dtype: real
    default: '1.0'
    hide: ${ 'none' if noise_from == 'variance' else 'all' }
  - id: ebn0_db
    label: Eb/N0 (dB)
    dtype: real
    default: '0.0'
    hide: ${ 'none' if noise_from == 'ebn0' else 'all' }
  - id: fading
    label: Fading Redrawn
    dtype: enum
    default: slot
    options: [slot, frame, slow]
    option_labels: [Each slot, Each frame, Gradually]
    hide: part
  - id: slot_correlation
    label: Slot Correlation
    dtype: raw
    default: '0.98'
    hide: ${ 'none' if fading == 'slow' else 'all' }
  - id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
  - id: rician_factor
    label: Rician Factor
    category: Impairments
    dtype: real
    default: '0.0'
    hide: ${ 'none' if rician_factor else 'part' }
  - id: correlation
    label: Antenna Correlation
    category: Impairments
    dtype: real
    default: '0.0'
    hide: ${ 'none' if correlation else 'part' }
  - id: carrier_offset
    label: Carrier Offset
    category: Impairments
    dtype: real
    default: '0.0'
    hide: ${ 'none' if carrier_offset else 'part' }
  - id: timing_offset
    label: Timing Offset
    category: Impairments
    dtype: real
    default: '0.0'
    hide: ${ 'none' if timing_offset else 'part' }
  - id: rolloff
    label: Roll-off
    category: Impairments
    dtype: real
    default: '0.35'
    hide: part
  - id: doppler
    label: Doppler
    category: Impairments
    dtype: real
    default: '0.0'
    hide: ${ 'none' if doppler else 'part' }
  - id: echo_delay
    label: Echo Delay
    category: Impairments
    dtype: real
    default: '0.0'
    hide: ${ 'none' if echo_delay else 'part' }
  - id: echoes
    label: Echoes
    category: Impairments
    dtype: int
    default: '2'
    hide: ${ 'part' if echo_delay else 'all' }
  - id: echo_decay_db
    label: Echo Decay (dB)
    category: Impairments
    dtype: real
    default: '4.0'
    hide: ${ 'part' if echo_delay else 'all' }
  - id: phase_wander
    label: Phase Wander
    category: Impairments
    dtype: real
    default: '0.0'
    hide: ${ 'none' if phase_wander else 'part' }
  - id: adc_bits
    label: ADC Bits
    category: Impairments
    dtype: raw
    default: None
    hide: ${ 'none' if adc_bits else 'part' }
  - id: measured
    label: Measured Matrices
    category: Impairments
    dtype: raw
    default: None
    hide: ${ 'part' if measured is None else 'none' }

inputs:
  - label: in
    domain: stream
    dtype: complex
    vlen: ${ max_users }

outputs:
  - label: out
    domain: stream
    dtype: complex
    vlen: ${ antennas }
  - domain: message
    id: gains
    optional: true
  - domain: message
    id: channels
    optional: true

asserts:
  - ${ max_users >= 1 }
  - ${ antennas >= 1 }
  - ${ noise_variance >= 0 }
  - ${ noise_from == 'variance' or isinstance(scheme, mu.Scheme) }
  - ${ seed >= 0 }
  - ${ rician_factor >= 0 }
  - ${ 0 <= correlation < 1 }
  - ${ carrier_offset >= 0 }
  - ${ timing_offset >= 0 }
  - ${ 0 < rolloff <= 1 }
  - ${ 0 <= doppler <= 4 }
  - ${ 0 <= echo_delay <= 64 }
  - ${ 1 <= echoes <= 16 }
  - ${ echo_decay_db >= 0 }
  - ${ phase_wander >= 0 }
  - ${ adc_bits is None or 1 <= adc_bits <= 16 }
  - ${ measured is None or not (rician_factor or correlation or doppler or echo_delay or fading == 'slow') }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
    from massiveura.channel import PathLoss, SiteMap, UniformDb
  make: |-
    massiveura.rayleigh_channel(
        scheme=${scheme},
        max_users=${max_users},
        antennas=${antennas},
        gains=${gains},
        noise_variance=${ noise_variance if noise_from == "variance" else "1 / mu.Scheme.snr(%s, %s)" % (scheme, ebn0_db) },
        fading=${ slot_correlation if fading == "slow" else "'%s'" % fading },
        seed=${seed},
        rician_factor=${rician_factor},
        correlation=${correlation},
        carrier_offset=${carrier_offset},
        timing_offset=${timing_offset},
        rolloff=${rolloff},
        doppler=${doppler},
        echo_delay=${echo_delay},
        echoes=${echoes},
        echo_decay_db=${echo_decay_db},
        phase_wander=${phase_wander},
        adc_bits=${adc_bits},
        measured=${measured},
    )
  # The names are quoted because GRC would rewrite a keyword that is also a variable's name.
  callbacks:
    - 'update(**{"gains": ${gains}})'
    - 'update(**{"noise_variance": ${ noise_variance if noise_from == "variance" else "1 / mu.Scheme.snr(%s, %s)" % (scheme, ebn0_db) }})'
    - 'update(**{"seed": ${seed}})'
    - 'update(**{"rician_factor": ${rician_factor}})'
    - 'update(**{"correlation": ${correlation}})'
    - 'update(**{"carrier_offset": ${carrier_offset}})'
    - 'update(**{"timing_offset": ${timing_offset}})'
    - 'update(**{"rolloff": ${rolloff}})'
    - 'update(**{"doppler": ${doppler}})'
    - 'update(**{"echo_delay": ${echo_delay}})'
    - 'update(**{"echoes": ${echoes}})'
    - 'update(**{"echo_decay_db": ${echo_decay_db}})'
    - 'update(**{"phase_wander": ${phase_wander}})'
    - 'update(**{"fading": ${ slot_correlation if fading == "slow" else "''%s''" % fading }})'
    - 'update(**{"adc_bits": ${adc_bits}})'

documentation: |-
  Fades the users' symbols onto an antenna array and adds noise. A frame depends on the seed, its number and its symbols alone.

  Gains: mean received powers, linear. One number; UniformDb(low_db, high_db); PathLoss(edge_power, exponent, shadowing_db); or a list, with one power a lane or, after a pilot mapper, one a user id.
  Several sites: Gains of SiteMap(power, sites, power_control=1), where sites is a count or a list of (x, y) in metres, share the antennas out over a map. Or give each lane a list of powers, one a site.
  Noise Given As: its variance, or the Eb/N0 of a user whose gain is 1.
  Slot Correlation: of gradual fading, from one slot to the next: a number from 0 to 1, or a list that lanes take in turn.
  Rician Factor: line-of-sight over scattered power, linear.
  Antenna Correlation: between neighbours, from 0 to below 1.
  Carrier Offset: each user is off by up to this many cycles a slot.
  Timing Offset: each user is early or late by up to this many symbols, on a raised-cosine pulse of the given Roll-off.
  Doppler: the largest shift, in cycles a slot.
  Echo Delay: each user has Echoes more paths, up to this many symbols late, each Echo Decay weaker than the one before.
  Phase Wander: the deviation of each user's phase after one frame, in radians.
  ADC Bits: resolution of I and Q; None does not quantise.
  Measured Matrices: an array (snapshots, users, antennas), or the quoted path of a .npy or .mat file, to replay in place of random fading.

  in: one vector of the users' symbols.
  out: one vector of the antennas' samples. Tags on a frame's first symbol pass through.
  gains: for each frame, a PDU of the mean powers applied.
  channels: for each frame, a PDU of each lane's complex gains in the middle of the frame, with its carrier offset and delay.

file_format: 1
