// Plays a `dmdplanes export --format hex` by its timeline into a model DMD. run.py starts it.
//
// steps.txt has, for each frame, how often its sequence runs, and then a line for each slot: the
// plane's place in the hex file, its color, and its hold and lit times in ps.
// shown.hex gets the mirrors of each slot of a frame's first run, for `compare --order slots`.
// lit.txt gets each mirror's lit time in ps: red, green and blue (or mono, 0, 0) on one line.
`timescale 1ps / 1ps

// Sums the time for which each mirror is on while a light is.
module dmd_model #(parameter MIRRORS = 1) (input [0:MIRRORS-1] mirrors, input [2:0] lights);
  time lit_ps[0:MIRRORS-1][0:2];
  time since_ps = 0;
  reg [0:MIRRORS-1] were_on = 0;
  reg [2:0] were_lit = 0;
  integer mirror, color;

  initial begin
    for (mirror = 0; mirror < MIRRORS; mirror++)
      for (color = 0; color < 3; color++) lit_ps[mirror][color] = 0;
    forever begin
      were_on = mirrors;
      were_lit = lights;
      since_ps = $time;
      @(mirrors or lights);
      for (color = 0; color < 3; color++)
        if (were_lit[color])
          for (mirror = 0; mirror < MIRRORS; mirror++)
            if (were_on[mirror]) lit_ps[mirror][color] = lit_ps[mirror][color] + $time - since_ps;
    end
  end
endmodule

module bench;
  parameter COLUMNS = 1, ROWS = 1, WORD_BITS = 64, ROW_WORDS = 1, WORDS = 1, SLOTS = 1;

  // With ascending ranges, the leftmost mirror is both index 0 and a word's top bit.
  reg [0:WORD_BITS-1] memory[0:WORDS-1];
  reg [0:ROW_WORDS*WORD_BITS-1] line;
  reg [0:ROWS*COLUMNS-1] loaded, mirrors = 0;
  reg [2:0] lights = 0;
  dmd_model #(ROWS * COLUMNS) dmd (mirrors, lights);

  time plane[0:SLOTS-1], color[0:SLOTS-1], hold_ps[0:SLOTS-1], lit_ps[0:SLOTS-1];
  integer steps, shown, lit, runs, run, slot, row, word, mirror;

  task load(input integer index);
    for (row = 0; row < ROWS; row++) begin
      for (word = 0; word < ROW_WORDS; word++)
        line[word*WORD_BITS+:WORD_BITS] = memory[(index*ROWS+row)*ROW_WORDS+word];
      loaded[row*COLUMNS+:COLUMNS] = line[0:COLUMNS-1];
    end
  endtask

  task write_mirrors;
    for (row = 0; row < ROWS; row++) begin
      line = 0;
      line[0:COLUMNS-1] = dmd.mirrors[row*COLUMNS+:COLUMNS];
      for (word = 0; word < ROW_WORDS; word++)
        $fdisplay(shown, "%h", line[word*WORD_BITS+:WORD_BITS]);
    end
  endtask

  initial begin
    $readmemh("planes.hex", memory);
    steps = $fopen("steps.txt", "r");
    shown = $fopen("shown.hex", "w");
    while ($fscanf(steps, "%d", runs) == 1) begin
      for (slot = 0; slot < SLOTS; slot++)
        if ($fscanf(steps, "%d %d %d %d", plane[slot], color[slot], hold_ps[slot], lit_ps[slot]) != 4)
          $fatal(1, "steps.txt ends inside a frame");
      for (run = 0; run < runs; run++)
        for (slot = 0; slot < SLOTS; slot++) begin
          load(plane[slot]);
          mirrors = loaded;
          lights  = 1 << color[slot];
          #(lit_ps[slot]) lights = 0;
          if (run == 0) write_mirrors;
          #(hold_ps[slot] - lit_ps[slot]);
        end
    end
    $display("played %0d ps", $time);
    #1 lit = $fopen("lit.txt", "w");
    for (mirror = 0; mirror < ROWS * COLUMNS; mirror++)
      $fdisplay(lit, "%0d %0d %0d", dmd.lit_ps[mirror][0], dmd.lit_ps[mirror][1], dmd.lit_ps[mirror][2]);
    $fclose(shown);
    $fclose(lit);
  end
endmodule
