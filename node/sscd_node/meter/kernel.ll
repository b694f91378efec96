; The hot path as one loop, in LLVM's assembly language. kernel.py fills in the sample type.
;
;   for each batch:
;       for each frame:
;           input = samples * window;  peak = max(peak, |samples - zero|)
;           output = FFT(input)
;           single += output ** 2;  add the bins round DC to dc and dc_squares
;       squares += single;  single = 0;  peaks[batch] = peak
;
; One frame's buffers stay in the first-level cache. Every loop takes 16 values at a time, so
; `width`, a frame's count of I and Q values, is a multiple of 16. `hop` is in values too.
; Fetching a frame from memory takes as long as its FFT, so the two loops round the FFT each
; prefetch half of a later frame. A prefetch past the last sample does no harm.
; No fast-math flag is set, so every processor rounds alike.

declare void @llvm.prefetch.p0(ptr, i32, i32, i32)
declare <16 x float> @llvm.fabs.v16f32(<16 x float>)
declare <16 x i32> @llvm.smax.v16i32(<16 x i32>, <16 x i32>)
declare i32 @llvm.vector.reduce.smax.v16i32(<16 x i32>)

define void @add_batches(
    ptr %samples, i64 %batches, i64 %frames, i64 %width, i64 %hop, float %zero,
    ptr %transform, ptr %plan, ptr %window, ptr %input, ptr %output, ptr %single,
    ptr %squares, ptr %dc, ptr %dc_squares, ptr %peaks
) nounwind "min-legal-vector-width"="512" {
entry:
  %zero.first = insertelement <16 x float> poison, float %zero, i32 0
  %zeros = shufflevector <16 x float> %zero.first, <16 x float> poison, <16 x i32> zeroinitializer
  %last.index = sub i64 %width, 2
  %last.bin = getelementptr float, ptr %output, i64 %last.index
  %two.frames = shl i64 %width, 1
  %ahead = add i64 %two.frames, 1024
  br label %batch

batch:
  %b = phi i64 [0, %entry], [%b.next, %batch.end]
  %batch.start = phi ptr [%samples, %entry], [%frame.next, %batch.end]
  br label %frame

frame:
  %f = phi i64 [0, %batch], [%f.next, %frame.end]
  %frame.start = phi ptr [%batch.start, %batch], [%frame.next, %frame.end]
  %frame.peak = phi <16 x i32> [zeroinitializer, %batch], [%peak.next, %frame.end]
  %later = getelementptr $type, ptr %frame.start, i64 %ahead
  br label %weigh

weigh:
  %i = phi i64 [0, %frame], [%i.next, %weigh]
  %peak = phi <16 x i32> [%frame.peak, %frame], [%peak.next, %weigh]
  %raw.at = getelementptr $type, ptr %frame.start, i64 %i
  %first.index = lshr i64 %i, 1
  %first.half = getelementptr $type, ptr %later, i64 %first.index
  call void @llvm.prefetch.p0(ptr %first.half, i32 0, i32 3, i32 1)
  %raw = load <16 x $type>, ptr %raw.at, align 1
  %values = $convert <16 x $type> %raw to <16 x float>
  %window.at = getelementptr float, ptr %window, i64 %i
  %weights = load <16 x float>, ptr %window.at
  %weighed = fmul <16 x float> %values, %weights
  %input.at = getelementptr float, ptr %input, i64 %i
  store <16 x float> %weighed, ptr %input.at
  ; Floats without a sign are in the order of their bits, and integers compare faster.
  %centred = fsub <16 x float> %values, %zeros
  %distance = call <16 x float> @llvm.fabs.v16f32(<16 x float> %centred)
  %bits = bitcast <16 x float> %distance to <16 x i32>
  %peak.next = call <16 x i32> @llvm.smax.v16i32(<16 x i32> %peak, <16 x i32> %bits)
  %i.next = add i64 %i, 16
  %i.more = icmp ult i64 %i.next, %width
  br i1 %i.more, label %weigh, label %fft

fft:
  call void %transform(ptr %plan, ptr %input, ptr %output)
  br label %square

square:
  %j = phi i64 [0, %fft], [%j.next, %square]
  %second.sum = add i64 %width, %j
  %second.index = lshr i64 %second.sum, 1
  %second.half = getelementptr $type, ptr %later, i64 %second.index
  call void @llvm.prefetch.p0(ptr %second.half, i32 0, i32 3, i32 1)
  %output.at = getelementptr float, ptr %output, i64 %j
  %parts = load <16 x float>, ptr %output.at
  %squared = fmul <16 x float> %parts, %parts
  %single.at = getelementptr float, ptr %single, i64 %j
  %single.old = load <16 x float>, ptr %single.at
  %single.new = fadd <16 x float> %single.old, %squared
  store <16 x float> %single.new, ptr %single.at
  %j.next = add i64 %j, 16
  %j.more = icmp ult i64 %j.next, %width
  br i1 %j.more, label %square, label %frame.end

frame.end:
  call void @add_bin(ptr %last.bin, i64 0, i64 0, ptr %dc, ptr %dc_squares)
  call void @add_bin(ptr %output, i64 0, i64 1, ptr %dc, ptr %dc_squares)
  call void @add_bin(ptr %output, i64 1, i64 2, ptr %dc, ptr %dc_squares)
  %frame.next = getelementptr $type, ptr %frame.start, i64 %hop
  %f.next = add i64 %f, 1
  %f.more = icmp ult i64 %f.next, %frames
  br i1 %f.more, label %frame, label %carry

carry:
  %k = phi i64 [0, %frame.end], [%k.next, %carry]
  %carried.at = getelementptr float, ptr %single, i64 %k
  %carried = load <16 x float>, ptr %carried.at
  store <16 x float> zeroinitializer, ptr %carried.at
  %widened = fpext <16 x float> %carried to <16 x double>
  %squares.at = getelementptr double, ptr %squares, i64 %k
  %squares.old = load <16 x double>, ptr %squares.at, align 8
  %squares.new = fadd <16 x double> %squares.old, %widened
  store <16 x double> %squares.new, ptr %squares.at, align 8
  %k.next = add i64 %k, 16
  %k.more = icmp ult i64 %k.next, %width
  br i1 %k.more, label %carry, label %batch.end

batch.end:
  %batch.peak = call i32 @llvm.vector.reduce.smax.v16i32(<16 x i32> %peak.next)
  %peak.at = getelementptr float, ptr %peaks, i64 %b
  store i32 %batch.peak, ptr %peak.at
  %b.next = add i64 %b, 1
  %b.more = icmp ult i64 %b.next, %batches
  br i1 %b.more, label %batch, label %done

done:
  ret void
}

; dc[to] += bins[from];  dc_squares[to] += bins[from] ** 2, for real and imaginary part alike.
define private void @add_bin(ptr %bins, i64 %from, i64 %to, ptr %dc, ptr %dc_squares) nounwind {
  %bin.at = getelementptr <2 x float>, ptr %bins, i64 %from
  %bin = load <2 x float>, ptr %bin.at
  %wide = fpext <2 x float> %bin to <2 x double>
  %sum.at = getelementptr <2 x double>, ptr %dc, i64 %to
  %sum.old = load <2 x double>, ptr %sum.at, align 8
  %sum.new = fadd <2 x double> %sum.old, %wide
  store <2 x double> %sum.new, ptr %sum.at, align 8
  %squared = fmul <2 x double> %wide, %wide
  %squares.at = getelementptr <2 x double>, ptr %dc_squares, i64 %to
  %squares.old = load <2 x double>, ptr %squares.at, align 8
  %squares.new = fadd <2 x double> %squares.old, %squared
  store <2 x double> %squares.new, ptr %squares.at, align 8
  ret void
}
