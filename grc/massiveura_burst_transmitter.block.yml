id: massiveura_burst_transmitter
label: URA Burst Transmitter
category: '[Massive URA]/Radio'
flags: [python]

parameters:
  - id: scheme
    label: Scheme
    dtype: raw
    default: scheme
    hide: part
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
    hide: ${ 'none' if beacon else 'part' }
  - id: peak
    label: Peak Amplitude
    dtype: real
    default: '0.7'
  - id: users
    label: Users
    dtype: int
    default: '1'
  - id: channels
    label: Channels
    dtype: int
    default: '1'
    hide: ${ 'part' if channels == 1 else 'none' }
  - id: fading
    label: Emulated Fading
    dtype: enum
    default: none
    options: [none, slot, frame]
    option_labels: ['None', Each slot, Each frame]
  - id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: ${ 'all' if fading == 'none' else 'part' }
  - id: max_queue
    label: Max Queue
    dtype: int
    default: '1000'
    hide: part
  - id: lead
    label: Lead (s)
    dtype: real
    default: '0.2'
    hide: part
  - id: clock
    label: Clock
    dtype: raw
    default: None
    hide: part
  - id: length_tag
    label: Length Tag Key
    dtype: string
    default: packet_len

inputs:
  - domain: message
    id: payloads
    optional: ${ beacon }

outputs:
  - label: out
    domain: stream
    dtype: complex
    vlen: ${ channels }
  - domain: message
    id: sent
    optional: true
  - domain: message
    id: ready
    optional: true

asserts:
  - ${ isinstance(scheme, mu.Scheme) }
  - ${ sample_rate > 0 }
  - ${ samples_per_symbol == 1 or 2 <= samples_per_symbol <= 1024 }
  - ${ 0 < rolloff <= 1 }
  - ${ 0 < peak <= 1 }
  - ${ users >= 1 }
  - ${ 1 <= channels <= 64 }
  - ${ seed >= 0 }
  - ${ max_queue >= users }
  - ${ lead > 0 }
  - ${ clock is None or callable(clock) }
  - ${ len(length_tag) > 0 }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
  make: |-
    massiveura.burst_transmitter(
        scheme=${scheme},
        sample_rate=${sample_rate},
        samples_per_symbol=${samples_per_symbol},
        rolloff=${rolloff},
        beacon=${beacon},
        peak=${peak},
        users=${users},
        channels=${channels},
        fading='${fading}',
        seed=${seed},
        max_queue=${max_queue},
        lead=${lead},
        clock=${clock},
        length_tag=${length_tag},
    )

documentation: |-
  Sends payloads as pulse-shaped bursts for a USRP Sink, one burst a frame. Frame n starts n frame periods after the radio's time zero, so radios that share a clock share the frames.

  Beacon: adds a user with a known payload to every frame, idle ones too.
  Peak Amplitude: no sample's magnitude passes it.
  Users: how many payloads a frame this radio plays.
  Channels: the radio's transmit channels. For more than one, follow this block with Vector to Streams.
  Emulated Fading: a Rayleigh fading for each user on each channel.
  Max Queue: payloads that may wait. Further ones are logged, counted and skipped.
  Lead: how long before its time a burst leaves.
  Clock: a function that returns the radio's time, such as lambda: self.usrp.get_time_now().get_real_secs(). None is this computer's clock.
  Length Tag Key: the USRP Sink's "TSB tag name".

  payloads: payload PDUs, which share frames, or frame PDUs.
  out: bursts, with the tags "tx_time", "frame" and the length tag on their first sample.
  sent: a frame PDU for each burst, for an error counter.
  ready: a message whenever fewer than two frames wait, for a traffic source.

file_format: 1
