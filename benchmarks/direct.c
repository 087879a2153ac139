/* The paper's diffusion as one trajectory, with its noise given free. */
#include <math.h>

long simulate(long steps, const double *noise, long mask, double dt, double sigma) {
    double x = 0, state = 0;
    long transitions = 0;
    for (long step = 0; step < steps; step++) {
        x += sigma * noise[step & mask] - dt * 2 * M_PI * sin(M_PI * x);
        double now = floor((x + 1) / 2);
        transitions += now != state;
        state = now;
    }
    return transitions;
}
