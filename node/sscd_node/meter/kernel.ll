; The hot path as one loop, in LLVM's assembly language. kernel.py fills in the sample type.
;
;   for each block:
;       for each frame:
;           output = FFT(samples), by way of input unless they are aligned floats
;           parts[k] = 2 output[k] - output[k - 1] - output[k + 1]
;           single += parts ** 2;  add the parts round DC, and their squares, to dcs[block]
;       powers[block] = (real + imaginary parts of single) / 16;  single = 0
;
; The parts are four times the transform of the Hann-windowed frame. Windowing after the FFT
; spares a table and a copy, so one frame's buffers stay in the first-level cache.
; Every loop takes 16 values at a time, so `width`, a frame's count of I and Q values, is a
; multiple of 16. `hop` is in values too. `output` has room for one vector more.
; Fetching a frame from memory takes as long as its FFT, so the two loops round the FFT each
; prefetch half of a later frame into the second-level cache, which can wait for more lines at
; once than the first. A prefetch past the last sample does no harm.
; No fast-math flag is set, so every processor rounds alike.

declare void @llvm.prefetch.p0(ptr, i32, i32, i32)

define void @add_blocks(
    ptr %samples, i64 %blocks, i64 %frames, i64 %width, i64 %hop,
    ptr %transform, ptr %plan, ptr %input, ptr %output, ptr %single,
    ptr %powers, ptr %dcs
) nounwind "min-legal-vector-width"="512" {
entry:
  %output.end = getelementptr float, ptr %output, i64 %width
  %output.last = getelementptr float, ptr %output.end, i64 -16
  %output.second = getelementptr float, ptr %output, i64 16
  %two.frames = shl i64 %width, 1
  %ahead = add i64 %two.frames, 1024
  br label %block

block:
  %b = phi i64 [0, %entry], [%b.next, %block.end]
  %block.start = phi ptr [%samples, %entry], [%frame.next, %block.end]
  %dc = getelementptr [12 x double], ptr %dcs, i64 %b
  %dc_squares = getelementptr double, ptr %dc, i64 6
  store [12 x double] zeroinitializer, ptr %dc
  %row = mul i64 %b, %width
  br label %frame

frame:
  %f = phi i64 [0, %block], [%f.next, %frame.end]
  %frame.start = phi ptr [%block.start, %block], [%frame.next, %frame.end]
  %later = getelementptr $type, ptr %frame.start, i64 %ahead
  %address = ptrtoint ptr %frame.start to i64
  %misalignment = and i64 %address, 15
  %aligned = icmp eq i64 %misalignment, 0
  %in.place = and i1 %aligned, $is_float
  br label %scan

scan:
  %i = phi i64 [0, %frame], [%i.next, %scanned]
  %first.index = lshr i64 %i, 1
  %first.half = getelementptr $type, ptr %later, i64 %first.index
  call void @llvm.prefetch.p0(ptr %first.half, i32 0, i32 2, i32 1)
  br i1 %in.place, label %scanned, label %copy

copy:
  %raw.at = getelementptr $type, ptr %frame.start, i64 %i
  %raw = load <16 x $type>, ptr %raw.at, align 1
  %values = $convert <16 x $type> %raw to <16 x float>
  %input.at = getelementptr float, ptr %input, i64 %i
  store <16 x float> %values, ptr %input.at
  br label %scanned

scanned:
  %i.next = add i64 %i, 16
  %i.more = icmp ult i64 %i.next, %width
  br i1 %i.more, label %scan, label %fft

fft:
  %source = select i1 %in.place, ptr %frame.start, ptr %input
  call void %transform(ptr %plan, ptr %source, ptr %output)
  %first = load <16 x float>, ptr %output
  %last = load <16 x float>, ptr %output.last
  store <16 x float> %first, ptr %output.end
  br label %square

square:
  %j = phi i64 [0, %fft], [%j.next, %square]
  %before = phi <16 x float> [%last, %fft], [%bins, %square]
  %bins = phi <16 x float> [%first, %fft], [%after, %square]
  %second.sum = add i64 %width, %j
  %second.index = lshr i64 %second.sum, 1
  %second.half = getelementptr $type, ptr %later, i64 %second.index
  call void @llvm.prefetch.p0(ptr %second.half, i32 0, i32 2, i32 1)
  %after.at = getelementptr float, ptr %output.second, i64 %j
  %after = load <16 x float>, ptr %after.at
  %lower = shufflevector <16 x float> %before, <16 x float> %bins, <16 x i32> <
      i32 14, i32 15, i32 16, i32 17, i32 18, i32 19, i32 20, i32 21,
      i32 22, i32 23, i32 24, i32 25, i32 26, i32 27, i32 28, i32 29>
  %upper = shufflevector <16 x float> %bins, <16 x float> %after, <16 x i32> <
      i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9,
      i32 10, i32 11, i32 12, i32 13, i32 14, i32 15, i32 16, i32 17>
  %sides = fadd <16 x float> %lower, %upper
  %twice = fadd <16 x float> %bins, %bins
  %parts = fsub <16 x float> %twice, %sides
  %squared = fmul <16 x float> %parts, %parts
  %single.at = getelementptr float, ptr %single, i64 %j
  %single.old = load <16 x float>, ptr %single.at
  %single.new = fadd <16 x float> %single.old, %squared
  store <16 x float> %single.new, ptr %single.at
  %j.next = add i64 %j, 16
  %j.more = icmp ult i64 %j.next, %width
  br i1 %j.more, label %square, label %frame.end

frame.end:
  ; The last vector is followed by the first, so bins -1, 0 and 1 lie side by side there.
  %dc.lower.at = getelementptr float, ptr %output.end, i64 -4
  %dc.bins.at = getelementptr float, ptr %output.end, i64 -2
  %dc.lower = load <6 x float>, ptr %dc.lower.at, align 4
  %dc.bins = load <6 x float>, ptr %dc.bins.at, align 4
  %dc.upper = load <6 x float>, ptr %output.end, align 4
  %dc.sides = fadd <6 x float> %dc.lower, %dc.upper
  %dc.twice = fadd <6 x float> %dc.bins, %dc.bins
  %dc.four = fsub <6 x float> %dc.twice, %dc.sides
  %dc.parts = fmul <6 x float> %dc.four, splat (float 0.25)
  %dc.wide = fpext <6 x float> %dc.parts to <6 x double>
  %dc.old = load <6 x double>, ptr %dc, align 8
  %dc.new = fadd <6 x double> %dc.old, %dc.wide
  store <6 x double> %dc.new, ptr %dc, align 8
  %dc.squared = fmul <6 x double> %dc.wide, %dc.wide
  %dc_squares.old = load <6 x double>, ptr %dc_squares, align 8
  %dc_squares.new = fadd <6 x double> %dc_squares.old, %dc.squared
  store <6 x double> %dc_squares.new, ptr %dc_squares, align 8
  %frame.next = getelementptr $type, ptr %frame.start, i64 %hop
  %f.next = add i64 %f, 1
  %f.more = icmp ult i64 %f.next, %frames
  br i1 %f.more, label %frame, label %carry

carry:
  %k = phi i64 [0, %frame.end], [%k.next, %carry]
  %carried.at = getelementptr float, ptr %single, i64 %k
  %carried = load <16 x float>, ptr %carried.at
  store <16 x float> zeroinitializer, ptr %carried.at
  %real = shufflevector <16 x float> %carried, <16 x float> poison, <8 x i32> <
      i32 0, i32 2, i32 4, i32 6, i32 8, i32 10, i32 12, i32 14>
  %imaginary = shufflevector <16 x float> %carried, <16 x float> poison, <8 x i32> <
      i32 1, i32 3, i32 5, i32 7, i32 9, i32 11, i32 13, i32 15>
  %sixteen = fadd <8 x float> %real, %imaginary
  %power = fmul <8 x float> %sixteen, splat (float 0.0625)
  %value.index = add i64 %row, %k
  %power.index = lshr i64 %value.index, 1
  %power.at = getelementptr float, ptr %powers, i64 %power.index
  store <8 x float> %power, ptr %power.at, align 4
  %k.next = add i64 %k, 16
  %k.more = icmp ult i64 %k.next, %width
  br i1 %k.more, label %carry, label %block.end

block.end:
  %b.next = add i64 %b, 1
  %b.more = icmp ult i64 %b.next, %blocks
  br i1 %b.more, label %block, label %done

done:
  ret void
}
