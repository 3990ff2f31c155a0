;;; gemini-marks.el --- Mark the lines that proposals would change  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A mark is an overlay that draws in the fringe.  Marks are placed when the
;; proposals change and then move with the text, so nothing runs while the user
;; types.
;;
;; On a terminal a mark is in the margin, but only if the buffer has one.  Emacs
;; can crash there if it collects garbage just after a window with a margin has
;; changed, and a review does much of both.

;;; Code:

(require 'gemini-change)

(defcustom gemini-mark-proposals t
  "Whether a visited file shows where its proposal would change it.
The marks are in the fringe.  In a terminal they are in the margin, or if
there is none, in the first column.  They need `gemini-bridge-mode'."
  :type 'boolean
  :group 'gemini)

(defface gemini-mark '((t :inherit font-lock-keyword-face))
  "Face for the mark beside a line that a proposal would change."
  :group 'gemini)

(defvar-local gemini--marks nil
  "The overlays that mark this buffer's proposal.")

(defvar gemini--marks-timers nil
  "An alist of projects and the timers that will bring their marks up to date.")

(defun gemini--follow-proposals (on)
  "Keep each mark up to date if ON is non-nil, and else remove all."
  (let ((change (if on #'add-hook #'remove-hook)))
    (funcall change 'gemini-proposals-changed-functions #'gemini--update-marks-soon)
    (dolist (hook '(find-file-hook after-revert-hook))
      (funcall change hook #'gemini--mark-this-file)))
  (unless on
    (dolist (buffer (buffer-list)) (with-current-buffer buffer (gemini--put-marks nil)))))

(defun gemini--mark-this-file ()
  "Have the current buffer marked, if the service of its project is running."
  (pcase-dolist (`(,root . ,_) gemini--services)
    (when (string-prefix-p root (gemini--true-name)) (gemini--update-marks-soon root))))

(defun gemini--update-marks-soon (root &optional _pending)
  "Mark the buffers of ROOT anew, once its proposals have stopped changing."
  (when-let* ((timer (cdr (assoc root gemini--marks-timers)))) (cancel-timer timer))
  (when gemini-mark-proposals
    (setf (alist-get root gemini--marks-timers nil nil #'equal)
          (run-at-time 0.2 nil #'gemini--update-marks root))))

(defun gemini--update-marks (root)
  "Ask where the files of ROOT would change, and mark their buffers."
  (when-let* (((gemini--live-service root))
              (buffers (mapcar (lambda (buffer)
                                 (with-current-buffer buffer
                                   (list (gemini--path (gemini--true-name)) buffer
                                         (buffer-chars-modified-tick))))
                               (gemini--project-buffers root))))
    (gemini--ask-later
     root :marks (list :paths (vconcat (mapcar #'car buffers)))
     (lambda (answer)
       (pcase-dolist (`(,path ,buffer ,tick) buffers)
         (cond ((not (buffer-live-p buffer)))
               ((/= tick (buffer-chars-modified-tick buffer)) (gemini--update-marks-soon root))
               (t (with-current-buffer buffer
                    (gemini--put-marks (seq-find (lambda (one) (equal (plist-get one :path) path))
                                                 (plist-get answer :marks)))))))))))

(defun gemini--put-marks (proposal)
  "Mark the lines that PROPOSAL would change in this buffer, or with nil, none."
  (mapc #'delete-overlay gemini--marks)
  (setq gemini--marks nil)
  (when proposal
    (let ((line 0))
      (save-excursion
        (save-restriction
          (widen)
          (goto-char (point-min))
          (dolist (span (or (plist-get proposal :spans) '((:start 0 :end 0))))
            (let ((start (plist-get span :start)))
              ;; Overlays slow down editing, so a long passage is marked only at its start.
              (dotimes (i (max 1 (min 5 (- (plist-get span :end) start))))
                (forward-line (- (+ start i) line))
                (setq line (+ start i))
                (push (gemini--make-mark) gemini--marks)))))))))

(defun gemini--make-mark ()
  "Return a mark for the line that begins at point."
  (if-let* ((display (cond ((display-graphic-p) '(left-fringe vertical-bar gemini-mark))
                           ((> (or left-margin-width 0) 0)
                            `((margin left-margin) ,(propertize "|" 'face 'gemini-mark))))))
      (gemini--make-overlay (point) (point) 'before-string (propertize " " 'display display))
    (let* ((end (min (point-max) (1+ (point))))
           (overlay (make-overlay (max (point-min) (1- end)) end nil 'front-advance)))
      (overlay-put overlay 'face '(:inherit gemini-mark :inverse-video t))
      overlay)))

(provide 'gemini-marks)
;;; gemini-marks.el ends here
