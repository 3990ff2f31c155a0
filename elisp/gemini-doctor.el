;;; gemini-doctor.el --- Check the set-up  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Emacs checks that it can run the program, and the program checks the rest.

;;; Code:

(require 'gemini-build)
(require 'gemini-status)

(defun gemini--model-arguments (root)
  "Return the arguments that name the model in use in ROOT, if one is chosen."
  (when-let* ((model (or (when-let* ((buffer (gemini--conversation root)))
                           (plist-get (buffer-local-value 'gemini--status buffer) :model))
                         (and gemini-guest (concat "guest/" gemini-guest))
                         (cadr (or (member "--model" gemini-arguments)
                                   (member "-m" gemini-arguments))))))
    (list "--model" model)))

(defun gemini--mend-finding (finding)
  "Return FINDING, with what Emacs knows or can do about a missing key."
  (let ((host (plist-get finding :keyHost)))
    (cond ((and host (gemini--host-key host "apikey"))
           (list :status "ok" :name "model" :detail (format "auth-source has a key for %s" host)))
          ((equal host gemini--google-host)
           (plist-put finding :detail (concat (plist-get finding :detail)
                                              (substitute-command-keys
                                               " \\[gemini-set-key] does that for you."))))
          (t finding))))

(defun gemini--findings (root)
  "Return what is right and wrong with the set-up for ROOT."
  (condition-case failure
      (let* ((key (gemini--api-key))
             ;; The doctor only asks whether there is one, and TRAMP would put it on a command line.
             (process-environment (if key (cons "GEMINI_API_KEY=sent-by-emacs" process-environment)
                                    process-environment))
             (report (apply #'gemini--call root "doctor" "--json" (gemini--model-arguments root)))
             (protocol (plist-get report :protocol)))
        (cons (if (eql protocol gemini--protocol)
                  (list :status "ok" :name "protocol" :detail (format "%d on both sides" protocol))
                (list :status "error" :name "protocol"
                      :detail (format
                               "The program has %s, the Lisp %d: install one release."
                               protocol gemini--protocol)))
              (mapcar #'gemini--mend-finding (plist-get report :findings))))
    (error (list (list :status "error" :name "program" :detail (error-message-string failure))))))

;;;###autoload
(defun gemini-doctor ()
  "Check Node, the program, credentials, settings and the preview."
  (interactive)
  (gemini--offer-build)
  (let ((findings
         (if (and (json-available-p) (executable-find "diff"))
             (gemini--findings (gemini--root))
           '((:status "error" :name "emacs"
                      :detail "Install diff, and an Emacs that was built with JSON.")))))
    (with-help-window "*gemini doctor*"
      (with-current-buffer standard-output
        (setq word-wrap t wrap-prefix (make-string 21 ?\s))
        (setq-local truncate-partial-width-windows nil)
        (dolist (finding findings)
          (let ((status (plist-get finding :status)))
            (insert (propertize (string-pad status 8)
                                'font-lock-face
                                (pcase status ("ok" 'success) ("warning" 'warning) (_ 'error)))
                    (string-pad (plist-get finding :name) 13)
                    (plist-get finding :detail) "\n")))))))

(provide 'gemini-doctor)
;;; gemini-doctor.el ends here
