// liquid-dsp's demodulator and an audio filter: liquid MODE IN OUT. Prints the seconds that they took.
#include <complex.h>
#include <liquid/liquid.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define BLOCK 4096

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    const char *mode = argv[1];
    FILE *file = fopen(argv[2], "rb");
    fseek(file, 0, SEEK_END);
    size_t count = ftell(file) / sizeof(float complex) / BLOCK * BLOCK;
    rewind(file);
    float complex *x = malloc(count * sizeof *x);
    float *y = malloc(count * sizeof *y), audio[BLOCK];
    if (fread(x, sizeof *x, count, file) != count) return 1;
    memset(y, 1, count * sizeof *y);

    int usb = !strcmp(mode, "usb"), fm = !strcmp(mode, "fm"), pm = !strcmp(mode, "pm");
    ampmodem linear = ampmodem_create(0.5f, usb ? LIQUID_AMPMODEM_USB : LIQUID_AMPMODEM_DSB, strcmp(mode, "am") != 0);
    freqdem discriminator = freqdem_create(2000.0f / 48000);
    nco_crcf loop = nco_crcf_create(LIQUID_NCO);
    nco_crcf_pll_set_bandwidth(loop, 1e-5f);
    firfilt_rrrf filter = firfilt_rrrf_create_kaiser(33, 3000.0f / 48000, 50, 0);

    struct timespec start, end;
    clock_gettime(CLOCK_MONOTONIC, &start);
    for (size_t at = 0; at < count; at += BLOCK) {
        if (fm) {
            freqdem_demodulate_block(discriminator, x + at, BLOCK, audio);
        } else if (pm) {
            for (int k = 0; k < BLOCK; k++) {
                float complex z;
                nco_crcf_mix_down(loop, x[at + k], &z);
                audio[k] = cargf(z);
                nco_crcf_pll_step(loop, audio[k]);
                nco_crcf_step(loop);
            }
        } else {
            ampmodem_demodulate_block(linear, x + at, BLOCK, audio);
        }
        firfilt_rrrf_execute_block(filter, audio, BLOCK, y + at);
    }
    clock_gettime(CLOCK_MONOTONIC, &end);

    file = fopen(argv[3], "wb");
    fwrite(y, sizeof *y, count, file);
    fclose(file);
    printf("%.9f %s\n", end.tv_sec - start.tv_sec + 1e-9 * (end.tv_nsec - start.tv_nsec), liquid_libversion());
    return 0;
}
